"""Launches, via fence, coupons and board files."""
