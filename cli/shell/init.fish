# Tidemark's directory history for fish. In ~/.config/fish/config.fish:
#   tidemark init fish | source

set -g __tidemark_bin @BIN@
set -g __tidemark_dir @DIR@
set -g __tidemark_exclude @EXCLUDE@

# Loading again keeps the session. Exec keeps the process id, and the session with
# it: __tidemark_next hands on the name, and a range of numbers for new records.
if not set -q __tidemark_hundreds
    if string match -qr "^$fish_pid-\d+-\d+:\d+\$" -- "$__tidemark_next"
        set -g __tidemark_id (string split -f1 : -- $__tidemark_next)
        set -g __tidemark_hundreds (string split -f2 : -- $__tidemark_next)0000000
    else
        set -g __tidemark_id $fish_pid-0-(random 1 9007199254740991)
        set -g __tidemark_hundreds 0
        set -g __tidemark_seen
    end
    test "$TIDEMARK_SESSION:$PWD" = "$__tidemark_seen"; or set -g __tidemark_start $PWD
end
set -gx __tidemark_next $__tidemark_id:(math "floor($__tidemark_hundreds / 10000000) + 1")
set -gx __tidemark_seen "$__tidemark_seen"
set -g __tidemark_spool $__tidemark_dir/$__tidemark_id.spool

# Fish reports a failed redirection whatever becomes of standard error, so each
# is tested first.
function __tidemark_create
    test -d $__tidemark_dir; and test -w $__tidemark_dir; and not test -e $__tidemark_spool; or return
    set -l mask $umask
    set umask 077
    true >>$__tidemark_spool
    set umask $mask
end
test -O $__tidemark_dir; or not command -q $__tidemark_bin; or command $__tidemark_bin init --make-spool $__tidemark_spool 2>/dev/null
test -d $__tidemark_dir; or command sh -c 'umask 077; mkdir -p -- "$1"' sh $__tidemark_dir 2>/dev/null
__tidemark_create

# A list is as good as a string with colons.
function __tidemark_globs
    if set -q TIDEMARK_EXCLUDE
        string join : -- $TIDEMARK_EXCLUDE
    else
        string join : -- $__tidemark_exclude
    end
end

# Fish's own globs have no brackets, so these become one regular expression.
function __tidemark_compile
    set -g __tidemark_compiled "$TIDEMARK_EXCLUDE"
    set -l choices
    set -l home (string replace -r '^/+' / -- "$HOME" | string trim -r -c /)
    for glob in (__tidemark_globs | string split -n : | string trim -c ' ' | string replace -r '(.)/$' '$1' | string replace -r '^/+' /)
        set -l regex (string escape --style=regex -- $glob | string replace -a '\*' '.*' | string replace -a '\?' . |
            string replace -a '\-' - | string replace -ra '\\\\\[(?:!|\\\\\^)(.+?)\\\\\]' '[^$1]' | string replace -ra '\\\\\[(.+?)\\\\\]' '[$1]')
        if string match -qr '^~(/|$)' -- $glob
            set -a choices (string escape --style=regex -- "$home")(string replace -r '^\\\\?~' '' -- $regex)/+
        else if string match -qr '^[/*]' -- $glob
            set -a choices $regex/
        else if test -n "$glob"
            set -a choices ".*/$regex/.*"
        end
    end
    set -g __tidemark_regex '(?s)^/*(?:'(string join '|' -- $choices '(?!)')')\z'
end
__tidemark_compile

# --no-config sets the same variables as --private. Whoever loads this script in such
# a shell wants it to work, unless they gave both, or set one of the variables later.
if not functions -q __tidemark_asked; and test "$fish_private_mode" = 1 -a -r /proc/$fish_pid/cmdline
    set -l arguments (string split0 </proc/$fish_pid/cmdline)
    if string match -qr -- '^(--no-config$|-[a-zA-Z]*N)' $arguments; and not string match -qr -- '^(--priv|-[a-zA-Z]*P)' $arguments
        set -g __tidemark_unasked 1
    end
end
function __tidemark_asked --on-variable fish_private_mode --on-variable fish_history
    set -e __tidemark_unasked
end

# Succeeds while history is off.
function __tidemark_private
    switch "$TIDEMARK_PRIVATE"
        case ''
            set -q __tidemark_unasked; and return 1
            test -n "$fish_private_mode"; or begin
                set -q fish_history; and test -z "$fish_history"
            end
        case 0 off no false
            return 1
        case '*'
            return 0
    end
end

# The directory that the script was loaded in waits for the hook's first run, as the
# rest of the start-up file may turn history off or exclude it.
function __tidemark_record_start
    set -l dir $__tidemark_start
    set -e __tidemark_start
    test "$dir" != "$PWD"; and __tidemark_ready $dir; or return
    printf '\0v1 %s 0 %s\0%s\0\n' $__tidemark_hundreds$__tidemark_digits[1] "$TIDEMARK_SESSION" "$dir" >>$__tidemark_spool
    or set -g __tidemark_full 1
    set -e __tidemark_digits[1]
end

# Says whether to record a directory, in the cases that the hook's one test cannot
# settle. Its first run is one of them.
function __tidemark_ready -a dir
    set -q __tidemark_start; and __tidemark_record_start
    if test -n "$__tidemark_full"; or __tidemark_private
        return 1
    end
    if test -n "$TIDEMARK_EXCLUDE$__tidemark_exclude"
        test "$TIDEMARK_EXCLUDE" = "$__tidemark_compiled"; or __tidemark_compile
        string match -qr -- $__tidemark_regex "$dir/" 2>/dev/null
        # A broken glob, which bd reports, must not switch the others off.
        test $status = 1; or return 1
    end
    # Arithmetic needs a command substitution, which costs as much as the rest of
    # the hook. So a number's last two digits are taken off a list.
    if not set -q __tidemark_digits[1]
        set -g __tidemark_hundreds (math $__tidemark_hundreds + 1)
        set -g __tidemark_digits
        for tens in 0 1 2 3 4 5 6 7 8 9
            set -a __tidemark_digits $tens{0,1,2,3,4,5,6,7,8,9}
        end
    end
    test -w $__tidemark_spool; or __tidemark_create
end

# The hook: builtins only, and silent. Fish has no clock without a process, so
# the time is left to the spool's own.
function __tidemark_record --on-variable PWD
    test "$TIDEMARK_SESSION:$PWD" != "$__tidemark_seen" -a "x$__tidemark_moving" = x; or return 0
    set -g __tidemark_seen "$TIDEMARK_SESSION:$PWD"
    not set -q fish_history
    and test "x$__tidemark_full$TIDEMARK_EXCLUDE$__tidemark_exclude$TIDEMARK_PRIVATE$fish_private_mode" = x -a -n "$__tidemark_digits[1]" -a -w $__tidemark_spool
    or __tidemark_ready $PWD
    or return 0
    printf '\0v1 %s 0 %s\0%s\0\n' $__tidemark_hundreds$__tidemark_digits[1] "$TIDEMARK_SESSION" "$PWD" >>$__tidemark_spool
    # Nothing keeps fish from reporting a full disk, so it gets one chance until the next bd.
    or set -g __tidemark_full 1
    set -e __tidemark_digits[1]
end

function __tidemark_first_prompt --on-event fish_prompt
    functions -e __tidemark_first_prompt
    __tidemark_record
end

function __tidemark_run
    set -lx TIDEMARK_SPOOL $__tidemark_spool
    set -lx TIDEMARK_SESSION "$TIDEMARK_SESSION"
    set -lx TIDEMARK_EXCLUDE (__tidemark_globs)
    set -lx TIDEMARK_UNRECORDED (__tidemark_private; and echo 1)
    set -q TIDEMARK_HISTORY; and set -fx TIDEMARK_HISTORY $TIDEMARK_HISTORY
    # This says where the fish port of z keeps what bd can import.
    set -lx Z_DATA "$Z_DATA"
    command $__tidemark_bin bd $argv
end

if not @REPLACE@; and type -q @CMD@; and not functions @CMD@ | string match -q '*__tidemark_*'
    printf 'tidemark: @CMD@ now hides %s; give `tidemark init` another name with --cmd NAME, or add --replace if you mean it\n' \
        (command -s @CMD@; or echo your (type -t @CMD@) of that name) >&2
end

# The answer is text to show, or "cd TOKEN PATH." with a dot that protects a final
# newline. The token takes the move back if cd fails.
function @CMD@ --description 'Go back to an earlier directory'
    set -e __tidemark_full
    set -e __tidemark_moving
    __tidemark_record
    __tidemark_run $argv | read -lz answer
    set -l code $pipestatus[1]
    set -l token
    set -l dir
    if test $code != 0; or not string match -qr '(?s)^cd (?<token>\S+) (?<dir>.*)\.\n\z' -- "$answer"
        printf %s "$answer"
        return $code
    end
    # The status of the user's own cd function may be that of something else that it does.
    set -l from $PWD
    set -g __tidemark_moving 1
    cd $dir
    set -e __tidemark_moving
    if test -d $dir; and test "$(builtin realpath -- $PWD)" = "$(builtin realpath -- $dir)"
        test $token = visit; or set -g __tidemark_seen "$TIDEMARK_SESSION:$PWD"
    else if test $PWD = $from
        __tidemark_run revert $token
        return 1
    end
    __tidemark_record
    return 0
end

function __tidemark_after
    set -l words (commandline -opc)
    contains -- "$words[2]" $argv
end

function __tidemark_matches
    set -l words (commandline -opc)
    set -e words[1..2]
    set -lx TIDEMARK_SUBSHELL 1
    __tidemark_run complete -- $words "$(commandline -ct | string unescape)" 2>/dev/null
end

complete -c @CMD@ -e
complete -c @CMD@ -f
complete -c @CMD@ -n __fish_is_first_arg -a 'cancel\t"undo the last move" forget\t"delete a directory from the history"
    import\t"take in what zoxide, z or autojump knows" ls\t"list earlier directories" pick\t"choose among the matches" to\t"jump to the best match"'
complete -c @CMD@ -n __fish_is_first_arg -a '(__tidemark_run ls 2>/dev/null | string replace -r "^ *(\d+)  " \'$1\t\')'
complete -c @CMD@ -n '__tidemark_after to pick' -k -a '(__tidemark_matches)'
complete -c @CMD@ -n '__tidemark_after forget' -a '(__fish_complete_directories)'
complete -c @CMD@ -n '__tidemark_after import' -F -a 'autojump z zoxide'
