"""What every part needs: messages, arguments, labels, display, files and weighted samples."""
