"""Plumbing without physics: memory, threads, tasks, progress, files and tables."""
