
# Offers the lines of its input that begin as the word does. A process chooses its own name, so the
# lines are quoted, and never given to compgen, which would expand them.
_after_offer() {
    local word=$1 before=$2 line quoted
    COMPREPLY=()
    while IFS=$'\t' read -r line _; do
        printf -v quoted %q "$line"
        [[ $quoted == "$word"* ]] && COMPREPLY+=("$before$quoted")
    done
    compopt +o default +o bashdefault 2>/dev/null || :
}

_after_with_values() {
    local word=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]} index
    for ((index = 1; index < COMP_CWORD; index++)); do
        [[ ${COMP_WORDS[index]} == -- ]] || continue
        if declare -F _command_offset >/dev/null; then
            _command_offset $((index + 1))
        elif ((index + 1 == COMP_CWORD)); then
            mapfile -t COMPREPLY < <(compgen -c -- "$word")
        fi
        return
    done

    # Readline splits --option=value into three words.
    if [[ $word == = ]]; then
        word=
    elif [[ $option == = ]]; then
        option=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    local last=${word##*,}
    case $option in
        -p | --pid | -P | --parent | -g | --pgroup | --session | --ns)
            _after_offer "$last" "${word%"$last"}" < <(command after --complete pids 2>/dev/null) ;;
        -u | --user)
            _after_offer "$last" "${word%"$last"}" < <(compgen -u) ;;
        -F | --pidfile | --cgroup | --lock | -c | --count | -t | --timeout | -k | --kill-after | --interval | \
            --signal | --stop | --backend | --generate)
            _after "$1" "$word" "$option" ;;
        *)
            if [[ $word == -* ]]; then
                _after "$@"
            else
                _after_offer "$word" '' < <(command after --complete names 2>/dev/null)
            fi
            ;;
    esac
}

complete -F _after_with_values -o bashdefault -o default after
