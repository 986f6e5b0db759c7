"""Files and request bodies, as people save them, to arrays of samples."""
