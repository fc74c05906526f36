"""What a fit leaves behind: the result objects, their summary, and their files."""
