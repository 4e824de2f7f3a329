"""From users' files to checked objects: readers and recipes."""
