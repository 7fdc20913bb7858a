import gc
import signal


def main() -> None:
    gc.set_threshold(50_000)  # collecting would take a quarter of the time that imports do
    # While the commands load, Ctrl-C would print a traceback, and there is nothing to clean up.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from redqueen import cli

    signal.signal(signal.SIGINT, usual)
    cli.main()


if __name__ == "__main__":
    main()
