# Tidemark's directory history for bash. In ~/.bashrc:
#   eval "$(tidemark init bash)"

__tidemark_bin=@BIN@
__tidemark_dir=@DIR@
__tidemark_exclude=@EXCLUDE@

# Loading again keeps the session. An array is never inherited, so a new shell
# gets its own even after set -a and exec.
if [[ ${__tidemark_self-} != "${BASHPID-$$.$BASH_SUBSHELL}" ]]; then
  __tidemark_self=("${BASHPID-$$.$BASH_SUBSHELL}")
  __tidemark_id=${BASHPID-$$}-${EPOCHSECONDS-0}-${SRANDOM-$RANDOM$RANDOM}
  __tidemark_count=0
  __tidemark_last=
fi
__tidemark_spool=$__tidemark_dir/$__tidemark_id.spool
(
  \builtin umask 077
  [[ -O $__tidemark_dir ]] || "$__tidemark_bin" init --make-spool "$__tidemark_spool" || \builtin :
  [[ -d $__tidemark_dir ]] || \command mkdir -p -- "$__tidemark_dir"
  \builtin : >>"$__tidemark_spool"
) 2>/dev/null || \builtin :

function __tidemark_excluded {
  \builtin local rest="${TIDEMARK_EXCLUDE-$__tidemark_exclude}:" glob
  while [[ -n $rest ]]; do
    glob=${rest%%:*} rest=${rest#*:}
    glob=${glob#"${glob%%[! ]*}"}
    glob=${glob%"${glob##*[! ]}"}
    [[ $glob == / ]] || glob=${glob%/}
    case $glob in
      '') ;;
      '~' | '~/'*) [[ $PWD != "${HOME-}"${glob:1} ]] || \builtin return 0 ;;
      /* | '*'*) [[ $PWD != $glob ]] || \builtin return 0 ;;
      *) [[ $PWD/ != */$glob/* ]] || \builtin return 0 ;;
    esac
  done
  \builtin return 1
}

# The hook: builtins only, silent, and always successful. A subshell's changes
# of directory are not this shell's.
function __tidemark_record {
  [[ ${TIDEMARK_SESSION-}:${PWD-} != "$__tidemark_last" && ${BASHPID-$$.$BASH_SUBSHELL} == "$__tidemark_self" ]] || \builtin return 0
  __tidemark_last=${TIDEMARK_SESSION-}:${PWD-}
  [[ -n ${TIDEMARK_EXCLUDE-$__tidemark_exclude} ]] && __tidemark_excluded && \builtin return 0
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
    \\builtin $__tidemark_name \"\$@\" || \\builtin return
    [[ -z \${__tidemark_self-} ]] || __tidemark_record
  }"
done
\builtin unset __tidemark_name

# The hook goes last, so that other prompt commands see the user's $? and
# PIPESTATUS. From 5.1 on, each element of an array sees them afresh, but an
# array cannot be exported.
if [[ ${PROMPT_COMMAND[*]-} != *__tidemark_* ]]; then
  if ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 501)) && [[ ${PROMPT_COMMAND+${PROMPT_COMMAND@a}} != x ]]; then
    PROMPT_COMMAND=("${PROMPT_COMMAND[@]-}" __tidemark_record)
  else
    PROMPT_COMMAND=${PROMPT_COMMAND:+$PROMPT_COMMAND$'\n'}'${__tidemark_self+__tidemark_prompt}'
  fi
fi

# Replaces the subshell that calls it.
function __tidemark_exec {
  \builtin export TIDEMARK_SPOOL="$__tidemark_spool" TIDEMARK_SESSION="${TIDEMARK_SESSION-}" TIDEMARK_SUBSHELL="$1" \
    TIDEMARK_EXCLUDE="${TIDEMARK_EXCLUDE-$__tidemark_exclude}" PWD
  [[ -z ${TIDEMARK_HISTORY-} ]] || \builtin export TIDEMARK_HISTORY
  \builtin exec "$__tidemark_bin" bd "${@:2}"
}

# The answer is text to show, or "cd TOKEN PATH." with a dot that protects a final
# newline. The token takes the move back if cd fails.
\builtin unalias @CMD@ 2>/dev/null || \builtin :
function @CMD@ {
  \builtin local answer token subshell=
  __tidemark_record
  [[ ${BASHPID-$$.$BASH_SUBSHELL} == "$__tidemark_self" ]] || subshell=1
  answer=$(__tidemark_exec "$subshell" "$@") || \builtin return
  if [[ $answer != 'cd '* ]]; then
    [[ -z $answer ]] || \builtin printf '%s\n' "$answer"
    \builtin return 0
  fi
  answer=${answer#cd }
  token=${answer%% *} answer=${answer#* }
  if ! \builtin cd -- "${answer%.}" 2>/dev/null; then
    (__tidemark_exec "$subshell" revert "$token")
    \builtin return 1
  fi
  [[ $token == visit ]] || __tidemark_last=${TIDEMARK_SESSION-}:$PWD
  __tidemark_record
}

function __tidemark_complete {
  \builtin local word
  COMPREPLY=()
  ((COMP_CWORD == 1)) || \builtin return 0
  for word in cancel ls to --help; do
    [[ $word != "${COMP_WORDS[1]-}"* ]] || COMPREPLY+=("$word")
  done
}
\builtin complete -F __tidemark_complete @CMD@ 2>/dev/null || \builtin :

__tidemark_record
