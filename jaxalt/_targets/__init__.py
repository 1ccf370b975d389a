"""The quantities that fits estimate, studies track and designs make precise."""
