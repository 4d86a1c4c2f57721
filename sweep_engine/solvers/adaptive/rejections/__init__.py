"""Reasons to take an accurate step again, shorter: something in it could lie unseen."""
