# A process chooses its own name. compadd quotes it, and nothing evaluates it.
_after_names() {
    local -a names expl
    names=(${(f)"$(command after --complete names 2>/dev/null)"})
    _wanted processes expl 'running program' compadd "$@" -a names
}

_after_pids() {
    local -a lines pids expl
    lines=(${(f)"$(command after --complete pids 2>/dev/null)"})
    pids=(${lines%%$'\t'*})
    lines=(${lines/$'\t'/  })
    _wanted processes expl 'process' compadd "$@" -ld lines -a pids
}

_after() {
    local dashes=${words[(i)--]}
    if ((dashes < CURRENT)); then
        shift $dashes words
        ((CURRENT -= dashes))
        _normal
        return
    fi
