# shellcheck shell=bash
pid=$(fact pid)
kill -9 "$pid"
gone "$pid"
