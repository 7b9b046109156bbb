/*
 * HNSW: a graph with a node for each row.  A search is a beam that walks towards the
 * query, and its effort is the beam's width.  The README in this folder gives the
 * design, the lock order and what a crash leaves.
 */
#ifndef RI_HNSW_H
#define RI_HNSW_H

#include "index/structure.h"

extern const RiStructure ri_structure_hnsw;

#endif
