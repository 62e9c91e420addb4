"""The parts of reproduce_paper.py: tables ask for runs, runs give records, records fill a page."""
