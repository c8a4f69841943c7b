"""The dashboard's entry point."""

from pages.hosting.navigation import main

if __name__ == "__main__":
    main()
