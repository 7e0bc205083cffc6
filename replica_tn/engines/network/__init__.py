"""The replica network of any source, contracted by cotengra."""
