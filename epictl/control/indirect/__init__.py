"""The indirect method: the forward-backward sweep."""
