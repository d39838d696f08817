"""The public analyses, a folder for each subject, and the steps that they share."""
