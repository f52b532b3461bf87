from mpignep.cli.main import run

run()
