"""Answering questions from an open oracle file."""
