"""What lies between the browser and the pages: the server, sign-in, and whose work is whose."""
