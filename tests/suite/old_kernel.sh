#!/bin/busybox sh
# PID 1 of the virtual machine that old_kernel.rs boots. Each check prints a line for it to judge.
/bin/busybox --install -s /bin
export PATH=/bin:/usr/bin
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
# Stopped, it cannot look before the reap.
reaped() {
    sleep 1000 &
    job=$!
    rm -f events$who
    mkfifo events$who
    after --json --status "$@" $job >events$who &
    waiter=$!
    exec 3<events$who
    read -r event <&3
    kill -STOP $waiter
    until grep -q stopped /proc/$waiter/status; do :; done
    kill $job
    wait $job
    kill -CONT $waiter
    wait $waiter
}
# Codes, signals and a parallel make that fails or succeeds, in turn.
statuses() {
    right=0 wrong=0
    for round in $(seq $1); do
        case $((round % 10)) in
            0) script="exec /usr/bin/make -sj4 CODE=$((round % 20))" wanted=$((round % 20 ? 2 : 0)) ;;
            1) script='kill -TERM $$' wanted=143 ;;
            2) script='kill -KILL $$' wanted=137 ;;
            3) script='kill -USR1 $$' wanted=138 ;;
            *) script="exit $((round % 120))" wanted=$((round % 120)) ;;
        esac
        watch "$script" --status $2 2>/dev/null
        if [ $? = $wanted ]; then right=$((right + 1)); else wrong=$((wrong + 1)); fi
        echo "round $round" >&8
    done
    echo $right right, $wrong wrong
}
daemons() {
    for round in $(seq 20); do
        watch "(setsid sh -c '(sleep 0.3; touch daemon$round) &' &)" --tree
        [ -e daemon$round ] || return
    done
    echo $round followed
}
# job_runner captures a step's output, so what is written after the step or the runner has ended goes to descriptor 7.
job_runner_leaves_a_server() {
    job_runner 1 1000 'grep -E "VmSize:.*[[:space:]][0-9]{3} kB" /proc/$PPID/status; (sleep 5; echo late >&7) & exit 3' 7>&1
}
job_runner_is_killed() {
    mkfifo started
    job_runner 1 1000 'trap "echo saved >&7; exit" TERM; echo >started; sleep 1000 & wait' 7>&1 &
    read -r line <started
    kill -KILL $!
}
exec 8>&1
who=$1
case $2 in
    traces) check traces statuses 200 --trace; exit ;;
    connector) check statuses statuses 20; check daemons daemons; exit ;;
    jobs)
        check job job_runner_leaves_a_server
        check host job_runner_is_killed
        exit
        ;;
    reaped) check reaped reaped; check traced reaped --trace; exit ;;
esac
check wait watch 'exit 3' -v
check poll watch 'exit 3' -v --backend poll
check inode after $$:1
check signal sh -c 'sleep 1000 & after --signal KILL $! && wait $!'
check stop sh -c 'mkfifo on$$; sh -c "(trap \"echo saved; exit\" TERM; echo >on$$; sleep 1000 & wait); :" &
    read line <on$$; after --stop $!'
mkfifo tree$who
check tree sh -c "setsid sh -c 'read line <tree$who; (sh -c \"sleep 1; echo late\" &)' &
    after --json --tree \$! | { read -r event; echo >tree$who; cat >/dev/null; }; echo over"
check init after-init sh -c 'mkfifo up$$; (trap "echo saved; exit" TERM; echo >up$$; sleep 1000 & wait) &
    read line <up$$; exit 5'
check lock sh -c 'exec 7>lock$$; flock 7; after -t 0 --lock lock$$ 7>&- 2>/dev/null || echo held
    (sleep 1; flock -u 7) & exec 7>&-; after --lock lock$$ && echo free'
check zombie sh -c 'sh -c "until grep -qx after /proc/$$/comm; do :; done; exit 3" & exec after -q --status $!'
if [ $who = root ]; then
    check code watch 'exit 3' --status
    check killed watch 'kill -TERM $$' --status
    check daemon watch '(setsid sh -c "(sleep 1; echo late) &" &)' -v --tree
    check cgroup sh -c 'mkdir /cgroup/job; sleep 1 & echo $! >/cgroup/job/cgroup.procs; after -v --cgroup /job'
    check pid-1 unshare -pf after-init sh -c 'echo $PPID; exit 5'
else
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
su user -c 'sh checks user reaped'
in_namespace() { unshare -pf --mount-proc su user -c "sh checks namespace $1"; }
printf 'all: a b c d\na b c:\n\t@true\nd:\n\t@exit $(CODE)\n' >Makefile
case $extras in
    traces)
        su user -c 'sh checks user traces'
        in_namespace traces
        ;;
    jobs) su user -c 'sh checks user jobs' ;;
    connector)
        su user -c 'sh checks user connector'
        in_namespace reaped
        ;;
esac
echo 1 >/proc/sys/kernel/yama/ptrace_scope
su user -c 'sh checks yama reaped'
echo '@ over'
poweroff -f
