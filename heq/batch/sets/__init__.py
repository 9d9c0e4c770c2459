"""Files that are counted together: for --joint, --rolling and --to-first."""
