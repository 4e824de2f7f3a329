"""What a plugin implements and receives: the interfaces, the data types and the registry."""
