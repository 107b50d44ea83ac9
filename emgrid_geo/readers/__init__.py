"""Files and servers in, plain tables out."""
