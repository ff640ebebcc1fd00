"""Finding cases: by name, path or suite, with the values published for them."""
