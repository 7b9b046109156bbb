-- Made by the Makefile from the files under sql/parts and sql/upgrade.

\echo Use CREATE EXTENSION or ALTER EXTENSION to load this file. \quit

