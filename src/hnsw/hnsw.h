/*
 * HNSW: a graph with a node for each row.  A search is a beam that walks towards the
 * query, and its effort is the beam's width.  The README in this folder gives the
 * design, the lock order and what a crash leaves.
 */
#ifndef RI_HNSW_H
#define RI_HNSW_H

#include "search/structure.h"

/* The most links that a node may have on an upper level; twice as many on level 0. */
#define RI_HNSW_MAX_M 100

extern const RiStructure ri_structure_hnsw;

#endif
