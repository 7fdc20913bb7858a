import argparse

from tests.publishing_faults.driver import main

parser = argparse.ArgumentParser(description="Publish drafts while faults strike; check the posts.")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--drafts", type=int, default=500)
parser.add_argument("--faults", type=int, default=114)
main(**vars(parser.parse_args()))
