"""``python -m polmem`` is the ``polmem`` command."""

from polmem.cli.main import main

raise SystemExit(main())
