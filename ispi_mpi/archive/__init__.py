"""The HDF5 archive: its layout, reader, writer, lock and merge."""
