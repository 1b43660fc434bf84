import logging
import threading
import warnings

from pypsa_robust.quiet import quiet


def state():
    loggers = [logging.getLogger(name) for name in ("pypsa", "pypsa.network.io", "linopy")]
    return [(x.level, list(x.filters)) for x in loggers], list(warnings.filters)


def test_overlapping_threads_leave_the_process_as_it_was():
    before, entered, may_leave = state(), threading.Event(), threading.Event()

    def first_in_first_out():
        with quiet(FutureWarning):
            entered.set()
            may_leave.wait(10)

    thread = threading.Thread(target=first_in_first_out)
    thread.start()
    entered.wait(10)
    with quiet(FutureWarning):
        may_leave.set()
        thread.join()
    assert state() == before


def test_only_the_quiet_thread_is_silenced(caplog, recwarn):
    caplog.set_level(logging.INFO, "pypsa")

    def speak(text):
        logging.getLogger("pypsa.network.io").info(text)
        warnings.warn(text, FutureWarning, stacklevel=1)

    with quiet(FutureWarning):
        speak("ours")
        warnings.warn("another kind", UserWarning, stacklevel=1)
        thread = threading.Thread(target=speak, args=["theirs"])
        thread.start()
        thread.join()
    assert caplog.messages == ["theirs"]
    assert [str(x.message) for x in recwarn] == ["another kind", "theirs"]
