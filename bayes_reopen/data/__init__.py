"""From public files and users' files to one region's dated counts. Imports no JAX."""
