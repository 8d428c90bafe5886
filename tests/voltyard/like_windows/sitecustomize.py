"""Hides from Voltyard's own code what Windows lacks, in any Python process that has this folder on its PYTHONPATH.

Python imports `sitecustomize` as it starts, so this also holds in the processes that a command spawns. The standard
library and other packages still see the real system, since they have code of their own for Windows.
"""

import builtins
import os
import signal
import socket
import sys
from importlib.abc import MetaPathFinder
from types import ModuleType

POSIX_MODULES = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty"}
POSIX_NAMES_IN_OS = """
    O_CLOEXEC O_DIRECTORY O_DSYNC O_NOCTTY O_NOFOLLOW O_NONBLOCK O_SYNC O_TMPFILE WNOHANG chown chroot fchdir fchmod
    fchown fdatasync fork forkpty fstatvfs fwalk getegid geteuid getgid getgroups getloadavg getpgid getpgrp getpriority
    getsid getuid killpg lchown lockf mkfifo nice openpty pathconf pipe2 posix_fadvise posix_fallocate posix_spawn pread
    pwrite register_at_fork sched_getaffinity sched_setaffinity sched_yield sendfile setgid setpgid setpgrp setpriority
    setsid setuid statvfs sync sysconf uname wait wait3 wait4 waitid
"""
POSIX_NAMES_IN_SOCKET = "AF_UNIX MSG_DONTWAIT MSG_NOSIGNAL SOCK_CLOEXEC SOCK_NONBLOCK SO_REUSEPORT sethostname"
WINDOWS_NAMES_IN_SIGNAL = """
    Handlers NSIG SIGABRT SIGFPE SIGILL SIGINT SIGSEGV SIGTERM SIG_DFL SIG_IGN Signals default_int_handler getsignal
    raise_signal set_wakeup_fd signal strsignal valid_signals
"""


class ModuleWithout(ModuleType):
    """Stands in for a module, and has all of its attributes but the hidden ones."""

    def __init__(self, module, hidden):
        super().__init__(module.__name__)
        self._module = module
        self._hidden = set(hidden)

    def __getattr__(self, name):
        if name in self._hidden:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r} on Windows")
        return getattr(self._module, name)


STAND_INS = {
    "os": ModuleWithout(os, POSIX_NAMES_IN_OS.split()),
    "signal": ModuleWithout(signal, set(dir(signal)) - set(WINDOWS_NAMES_IN_SIGNAL.split())),
    "socket": ModuleWithout(socket, POSIX_NAMES_IN_SOCKET.split()),
}
real_import = builtins.__import__


def import_like_windows(name, globals=None, locals=None, fromlist=(), level=0):
    importer = (globals or {}).get("__name__") or ""
    if importer.partition(".")[0] != "voltyard":
        return real_import(name, globals, locals, fromlist, level)
    if name.partition(".")[0] in POSIX_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r} on Windows", name=name)
    module = real_import(name, globals, locals, fromlist, level)
    return STAND_INS.get(module.__name__, module)


class ForbiddenModules(MetaPathFinder):
    """Fails any attempt to load a module that the environment variable FORBIDDEN_MODULES names."""

    def find_spec(self, name, path, target=None):
        if name in os.environ.get("FORBIDDEN_MODULES", "").split():
            raise SystemExit(f"{name} must not be loaded")


builtins.__import__ = import_like_windows
sys.meta_path.insert(0, ForbiddenModules())
