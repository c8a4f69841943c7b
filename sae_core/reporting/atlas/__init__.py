"""The atlas: published estimates with their boundaries, and the files made from them."""
