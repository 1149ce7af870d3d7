# Waits for a detached job and a detached server, and fails the build if the job failed.
#
#     make -f examples/Makefile WORK='./upload' SERVER='./serve-once'

WORK ?= sleep 1
SERVER ?= sleep 2

.PHONY: all start job-succeeded server-stopped

all: server-stopped
	@echo all done

start:
	$(SERVER) >server.log 2>&1 & echo $$! >server.pid
	$(WORK) >job.log 2>&1 & echo $$! >job.pid

# This comes first, since a status can only be had from a job that still runs when the wait begins.
job-succeeded: start
	after -v --status --pidfile job.pid --timeout 10m

# A server that has stopped already, and removed its pidfile, is fine.
server-stopped: job-succeeded
	after -v --exited --pidfile server.pid --timeout 1m
