#!/bin/busybox sh
# PID 1 of the virtual machine that old_kernel.rs boots. Each check prints a line for it to judge.
/bin/busybox --install -s /bin
mkdir -p /proc /dev /tmp /etc /cgroup
mount -t proc proc /proc
mount -t devtmpfs dev /dev
mount -t cgroup2 none /cgroup
chmod 777 /tmp
cd /tmp
echo 'user:x:1000:1000::/tmp:/bin/sh' >/etc/passwd

cat >checks <<'END'
check() {
    name=$1
    shift
    said=$("$@" 2>&1)
    echo "@ $who $name: $?" $said
}
# Runs the script in the background, and has `after` wait for it. The script goes on from `read`
# only once it is watched, and this shell reaps it at once.
watch() {
    script=$1
    shift
    mkfifo go$$
    sh -c "read line <go$$; $script" &
    { after --json "$@" $!; echo $? >code$$; } | { read -r event; echo >go$$; cat >/dev/null; } &
    wait
    rm go$$
    return $(cat code$$)
}
who=$1
check wait watch 'exit 3' -v
check poll watch 'exit 3' -v --backend poll
check inode after $$:1
check signal sh -c 'sleep 1000 & after --signal KILL $! && wait $!'
mkfifo tree$who
check tree sh -c "setsid sh -c 'read line <tree$who; (sh -c \"sleep 1; echo late\" &)' &
    after --json --tree \$! | { read -r event; echo >tree$who; cat >/dev/null; }; echo over"
check init after-init sh -c 'mkfifo up$$; (trap "echo saved; exit" TERM; echo >up$$; sleep 1000 & wait) &
    read line <up$$; exit 5'
check zombie sh -c 'sh -c "until grep -qx after /proc/$$/comm; do :; done; exit 3" & exec after -q --status $!'
if [ $who = root ]; then
    check code watch 'exit 3' --status
    check killed watch 'kill -TERM $$' --status
    check daemon watch '(setsid sh -c "(sleep 1; echo late) &" &)' -v --tree
    check cgroup sh -c 'mkdir /cgroup/job; sleep 1 & echo $! >/cgroup/job/cgroup.procs; after -v --cgroup /job'
    check pid-1 unshare -pf after-init sh -c 'echo $PPID; exit 5'
else
    # Stopped, it cannot look before the reap.
    check reaped sh -c 'sleep 1000 & job=$!; mkfifo events; after --json --status $job >events & waiter=$!
        exec 3<events; read -r event <&3; kill -STOP $waiter
        until grep -q stopped /proc/$waiter/status; do :; done
        kill $job; wait $job; kill -CONT $waiter; wait $waiter'
    check foreign after --status $2
fi
END

echo
echo "@ kernel: $(uname -r)"
sh checks root
# A zombie of root's that failed.
mkfifo pipe
sh -c 'sh -c "until grep -qx sleep /proc/$$/comm; do :; done; exit 3" & echo $! >pipe; exec sleep 1000' &
zombie=$(cat pipe)
after $zombie
su user -c "sh checks user $zombie"
poweroff -f
