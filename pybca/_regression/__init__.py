"""Reading a regression from the data, and the base classes of its selectors and families."""
