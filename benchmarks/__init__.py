"""Speed, memory and quality, each beside a peer in the same run. Start with `make bench`."""
