
# A process chooses its own name. fish neither evaluates a substitution's output nor inserts it unquoted.
function __after_has_dashes
    contains -- -- (commandline -opc)
end

function __after_complete_command
    set -l words (commandline -opc)
    set -e words[1..(contains -i -- -- $words)]
    complete -C (string join -- ' ' (string escape -- $words) (commandline -ct)"")
end

function __after_pids
    command after --complete pids 2>/dev/null
end

complete -c after -n 'not __after_has_dashes' -f -a '(command after --complete names 2>/dev/null)'
complete -c after -n __after_has_dashes -f -a '(__after_complete_command)'
complete -c after -l name -x -a '(command after --complete names 2>/dev/null)'
complete -c after -s p -l pid -s P -l parent -s g -l pgroup -l session -l ns -x -a '(__after_pids)'
complete -c after -s u -l user -x -a '(__fish_complete_users)'
