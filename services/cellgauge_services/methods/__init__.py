"""A file or folder for each method. A method works on arrays, and knows no request or response."""
