"""What every part needs: messages, arguments, display and files."""
