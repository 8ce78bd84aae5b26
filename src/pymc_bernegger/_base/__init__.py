"""What every part needs: messages, arguments, labels, display, files, threads and samples."""
