"""The saved format of a fit, which the manual's page on saved fits describes.

`fits` writes and reads the file, and `claims` lays out the claims and their table inside it.
"""
