"""Visits: runs of one identity's events that keep their own pace."""
