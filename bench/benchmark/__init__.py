"""Measures resinfer beside pgvector, hnswlib and Faiss."""
