# Tidemark's directory history for bash. In ~/.bashrc:
#   eval "$(tidemark init bash)"

__tidemark_bin=@BIN@
__tidemark_dir=@DIR@
__tidemark_exclude=@EXCLUDE@

# Loading again keeps the session. An array is never inherited, so a new shell
# gets its own even after set -a. Exec keeps the process id, and the session with
# it: __tidemark_next hands on the name, and a range of numbers for new records.
if [[ ${__tidemark_self-} != "${BASHPID-$$.$BASH_SUBSHELL}" ]]; then
  __tidemark_self=("${BASHPID-$$.$BASH_SUBSHELL}")
  if [[ ${__tidemark_next-} == "${BASHPID-$$}"-*:[1-9]* && $__tidemark_next != *[!0-9:-]* ]]; then
    __tidemark_id=${__tidemark_next%%:*}
    __tidemark_count=$((${__tidemark_next##*:} * 1000000000))
  else
    __tidemark_id=${BASHPID-$$}-${EPOCHSECONDS-0}-${SRANDOM-$RANDOM$RANDOM}
    __tidemark_count=0
    __tidemark_seen=
  fi
  __tidemark_start=
  [[ ${TIDEMARK_SESSION-}:${PWD-} == "${__tidemark_seen-}" ]] || __tidemark_start=${PWD-}
fi
\builtin export __tidemark_next="$__tidemark_id:$((__tidemark_count / 1000000000 + 1))" __tidemark_seen="${__tidemark_seen-}"
__tidemark_spool=$__tidemark_dir/$__tidemark_id.spool
(
  \builtin umask 077
  [[ -O $__tidemark_dir ]] || "$__tidemark_bin" init --make-spool "$__tidemark_spool" || \builtin :
  [[ -d $__tidemark_dir ]] || \command mkdir -p -- "$__tidemark_dir"
  \builtin : >>"$__tidemark_spool"
) 2>/dev/null || \builtin :

# Bash keeps two slashes at the start of a path, and HOME may end in one.
function __tidemark_excluded {
  \builtin local rest="${TIDEMARK_EXCLUDE-$__tidemark_exclude}:" glob dir home="${HOME-}"
  dir=${1/#\/\//\/} home=${home/#\/\//\/}
  while [[ -n $rest ]]; do
    glob=${rest%%:*} rest=${rest#*:}
    glob=${glob#"${glob%%[! ]*}"}
    glob=${glob%"${glob##*[! ]}"}
    [[ $glob == / ]] || glob=${glob%/}
    case $glob in
      '') ;;
      '~') [[ ${dir%/} != "${home%/}" ]] || \builtin return 0 ;;
      '~/'*) [[ $dir != "${home%/}"${glob:1} ]] || \builtin return 0 ;;
      /* | '*'*) [[ $dir != ${glob/#\/\//\/} ]] || \builtin return 0 ;;
      *) [[ $dir/ != */$glob/* ]] || \builtin return 0 ;;
    esac
  done
  \builtin return 1
}

# Succeeds while history is off. A script never has any, which is no wish of the user's.
function __tidemark_private {
  case ${TIDEMARK_PRIVATE-} in
    '') [[ ${HISTFILE-} == /dev/null || ${HISTSIZE-} == 0 || ${HISTFILESIZE-} == 0 || $- == *i* && (! -o history || -z ${HISTFILE-}) ]] ;;
    0 | off | no | false) \builtin return 1 ;;
  esac
}

# The directory that the script was loaded in waits for the hook's first run, as the
# rest of the start-up file may turn history off or exclude it.
function __tidemark_record_start {
  \builtin local dir="$__tidemark_start"
  __tidemark_start=
  [[ $dir == "${PWD-}" ]] || __tidemark_private || __tidemark_excluded "$dir" ||
    \builtin printf '\0v1 %s %s %s\0%s\0\n' "$((++__tidemark_count))" "${EPOCHREALTIME-0}" "${TIDEMARK_SESSION-}" "$dir" \
      2>/dev/null >>"$__tidemark_spool" || \builtin return 0
}

# The hook: builtins only, silent, and always successful. A subshell's changes
# of directory are not this shell's.
function __tidemark_record {
  [[ ${TIDEMARK_SESSION-}:${PWD-} != "${__tidemark_seen-}" && ${BASHPID-$$.$BASH_SUBSHELL} == "${__tidemark_self-}" && -z ${__tidemark_moving-} ]] ||
    \builtin return 0
  __tidemark_seen=${TIDEMARK_SESSION-}:${PWD-}
  [[ -z ${__tidemark_start-} ]] || __tidemark_record_start
  __tidemark_private && \builtin return 0
  [[ -n ${TIDEMARK_EXCLUDE-$__tidemark_exclude} ]] && __tidemark_excluded "${PWD-}" && \builtin return 0
  \builtin printf '\0v1 %s %s %s\0%s\0\n' "$((++__tidemark_count))" "${EPOCHREALTIME-0}" "${TIDEMARK_SESSION-}" "${PWD-}" \
    2>/dev/null >>"$__tidemark_spool" || \builtin return 0
}

function __tidemark_prompt {
  \builtin local code="$?"
  __tidemark_record
  \builtin return "$code"
}

# Bash has no hook on cd, and a prompt sees only the last of several on one line.
# A cd that is someone else's function is left alone.
for __tidemark_name in cd pushd popd; do
  \builtin declare -F "$__tidemark_name" >/dev/null || \builtin eval "function $__tidemark_name {
    \\builtin $__tidemark_name \"\$@\" && { [[ -z \${__tidemark_self-} ]] || __tidemark_record; }
  }"
done
\builtin unset __tidemark_name

# Has the hook run at each prompt. A DEBUG trap, as bash-preexec's, takes whatever
# follows its owner's part of PROMPT_COMMAND for the user's command. So the hook
# joins bash-preexec's list if there is one, and never adds an element to an array.
function __tidemark_install {
  [[ ${PROMPT_COMMAND[*]-} != *__tidemark_* ]] || \builtin return 0
  if \builtin declare -p precmd_functions >/dev/null 2>&1; then
    [[ ${precmd_functions[*]-} == *__tidemark_record* ]] || precmd_functions+=(__tidemark_record)
    # Other programs fill the list whether or not anything calls it.
    [[ -z ${bash_preexec_imported-}${__bp_imported-} && ${PROMPT_COMMAND[*]-} != *precmd* ]] || \builtin return 0
  fi
  # The hook passes $? on, and "&& :" keeps that from set -e and the ERR trap. It
  # cannot pass PIPESTATUS on, so it goes last unless there is a DEBUG trap.
  \builtin local hook='${__tidemark_self+__tidemark_prompt} && :' others="${PROMPT_COMMAND-}" newline=$'\n'
  if [[ -n $__tidemark_trap ]]; then
    hook=$hook${others:+$newline}$others
  else
    hook=$others${others:+$newline}$hook
  fi
  \builtin printf -v PROMPT_COMMAND %s "$hook" 2>/dev/null || \builtin return 0
}
# A function cannot see the trap.
__tidemark_trap=$(\builtin trap -p DEBUG)
__tidemark_install

# Replaces the subshell that calls it. The last variables say where other programs
# keep what bd can import.
function __tidemark_exec {
  \builtin export TIDEMARK_SPOOL="$__tidemark_spool" TIDEMARK_SESSION="${TIDEMARK_SESSION-}" TIDEMARK_SUBSHELL="$1" \
    TIDEMARK_EXCLUDE="${TIDEMARK_EXCLUDE-$__tidemark_exclude}" TIDEMARK_UNRECORDED="${__tidemark_off-}" PWD _Z_DATA _ZO_DATA_DIR
  [[ -z ${TIDEMARK_HISTORY-} ]] || \builtin export TIDEMARK_HISTORY
  \builtin exec "$__tidemark_bin" bd "${@:2}"
}

# Goes through the user's own cd function, if there is one, but through no alias.
# Such a function's status may be that of something else that it does.
function __tidemark_cd {
  \builtin local __tidemark_moving=1
  \cd "$1" || \builtin return 0
}

if ! \builtin @REPLACE@ && \builtin type @CMD@ >/dev/null 2>&1 && [[ $(\builtin declare -f @CMD@) != *__tidemark_* ]]; then
  __tidemark_other=$(\builtin type -P @CMD@) || __tidemark_other="your $(\builtin type -t @CMD@) of that name"
  \builtin printf 'tidemark: @CMD@ now hides %s; give `tidemark init` another name with --cmd NAME, or add --replace if you mean it\n' "$__tidemark_other" >&2
  \builtin unset __tidemark_other
fi

# The answer is text to show, or "cd TOKEN PATH." with a dot that protects a final
# newline. The token takes the move back if cd fails. The user's cd function could
# overwrite locals with plainer names.
\builtin unalias @CMD@ 2>/dev/null || \builtin :
function @CMD@ {
  \builtin local __tidemark_answer __tidemark_token __tidemark_code=0 __tidemark_subshell= __tidemark_off= __tidemark_from="${PWD-}"
  # Something may have overwritten PROMPT_COMMAND.
  __tidemark_install
  __tidemark_record
  [[ ${BASHPID-$$.$BASH_SUBSHELL} == "${__tidemark_self-}" ]] || __tidemark_subshell=1
  ! __tidemark_private || __tidemark_off=1
  __tidemark_answer=$(__tidemark_exec "$__tidemark_subshell" "$@") || __tidemark_code=$?
  if [[ $__tidemark_code != 0 || $__tidemark_answer != 'cd '* ]]; then
    [[ -z $__tidemark_answer ]] || \builtin printf '%s\n' "$__tidemark_answer"
    \builtin return "$__tidemark_code"
  fi
  __tidemark_answer=${__tidemark_answer#cd }
  __tidemark_token=${__tidemark_answer%% *} __tidemark_answer=${__tidemark_answer#* }
  __tidemark_cd "${__tidemark_answer%.}"
  if [[ . -ef ${__tidemark_answer%.} ]]; then
    [[ $__tidemark_token == visit ]] || __tidemark_seen=${TIDEMARK_SESSION-}:$PWD
  elif [[ ${PWD-} == "$__tidemark_from" ]]; then
    (__tidemark_exec "$__tidemark_subshell" revert "$__tidemark_token")
    \builtin return 1
  fi
  __tidemark_record
}

function __tidemark_complete {
  \builtin local word words typed="${COMP_WORDS[COMP_CWORD]-}" choices=
  COMPREPLY=()
  case $COMP_CWORD:${COMP_WORDS[1]-} in
    1:*) choices=$'cancel\nforget\nimport\nls\npick\nto\n--help' ;;
    2:import) choices=$'autojump\nz\nzoxide' ;;
    *:import) \builtin compopt -o default 2>/dev/null ;;
    *:forget) \builtin compopt -o dirnames 2>/dev/null ;;
    *:to | *:pick)
      words=("${COMP_WORDS[@]:2:COMP_CWORD-2}" "$typed")
      choices=$(__tidemark_exec 1 complete -- "${words[@]//\\/}" 2>/dev/null) || \builtin return 0
      typed=
      ;;
  esac
  while [[ -n $choices ]]; do
    word=${choices%%$'\n'*}
    choices=${choices:${#word}+1}
    [[ $word == "$typed"* ]] || \builtin continue
    \builtin printf -v word %q "$word"
    COMPREPLY+=("$word")
  done
}
\builtin complete -F __tidemark_complete @CMD@ 2>/dev/null || \builtin :
