"""The best stops on the way from one point to another."""
