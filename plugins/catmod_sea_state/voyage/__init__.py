"""What a sea state does to a ship on a route."""
