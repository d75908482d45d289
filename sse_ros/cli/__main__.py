from sse_ros.cli import main

raise SystemExit(main())
