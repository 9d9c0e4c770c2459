"""OME-XML, which describes a TIFF or a set of them. Its namespace differs with its version."""
