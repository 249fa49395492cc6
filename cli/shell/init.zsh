# Tidemark's directory history for zsh. In ~/.zshrc, after compinit:
#   eval "$(tidemark init zsh)"

\builtin typeset -g __tidemark_bin=@BIN@
\builtin typeset -g __tidemark_dir=@DIR@
\builtin typeset -g __tidemark_exclude=@EXCLUDE@

function __tidemark_excluded {
  \builtin setopt local_options extended_glob no_bad_pattern
  \builtin local glob MATCH MBEGIN MEND
  for glob in ${(s.:.)${TIDEMARK_EXCLUDE-$__tidemark_exclude}}; do
    glob=${${glob## #}%% #}
    [[ $glob == / ]] || glob=${glob%/}
    case $glob in
      '') \builtin continue ;;
      '~' | '~/'*) glob=${(b)HOME}${glob:1}/ ;;
      /* | '*'*) glob=$glob/ ;;
      *) glob="*/$glob/*" ;;
    esac
    # These mean nothing special in other shells' globs.
    glob=${glob//(#m)[\(\)\|<>~\#]/[$MATCH]}
    glob=${glob//(#m)(\[\^|\^)/${${MATCH:/\^/\\^}}}
    { [[ $PWD/ == ${~glob} ]] && \builtin return 0 } always { TRY_BLOCK_ERROR=0 } 2>/dev/null
  done
  \builtin return 1
}

# The hook: builtins only, silent, and always successful. A subshell's changes
# of directory are not this shell's.
function __tidemark_record {
  [[ "${TIDEMARK_SESSION-}:$PWD" != "$__tidemark_last" && "$$.$ZSH_SUBSHELL" == "$__tidemark_self" ]] || \builtin return 0
  \builtin emulate -L zsh
  __tidemark_last=${TIDEMARK_SESSION-}:$PWD
  [[ -n ${__tidemark_moving-} ]] && \builtin return 0
  [[ -n ${TIDEMARK_EXCLUDE-$__tidemark_exclude} ]] && __tidemark_excluded && \builtin return 0
  {
    \builtin printf '\0v1 %s %s %s\0%s\0\n' $((++__tidemark_count)) "${EPOCHREALTIME-0}" "${TIDEMARK_SESSION-}" "$PWD" >>|$__tidemark_spool
  } 2>/dev/null
  \builtin return 0
}

# Replaces the subshell that calls it.
function __tidemark_exec {
  \builtin export TIDEMARK_SPOOL="$__tidemark_spool" TIDEMARK_SESSION="${TIDEMARK_SESSION-}" TIDEMARK_SUBSHELL="$1" \
    TIDEMARK_EXCLUDE="${TIDEMARK_EXCLUDE-$__tidemark_exclude}" PWD
  [[ -z "${TIDEMARK_HISTORY-}" ]] || \builtin export TIDEMARK_HISTORY
  \builtin shift
  \builtin exec "$__tidemark_bin" bd "$@"
}

# The answer is text to show, or "cd TOKEN PATH." with a dot that protects a final
# newline. The token takes the move back if cd fails. The user's options stay in
# force here, as they govern cd and the other hooks on it.
\builtin unalias @CMD@ 2>/dev/null || \builtin :
function @CMD@ {
  \builtin local answer= token= subshell=
  __tidemark_record
  [[ "$$.$ZSH_SUBSHELL" == "$__tidemark_self" ]] || subshell=1
  answer="$(__tidemark_exec "$subshell" "$@")" || \builtin return
  if [[ "$answer" != 'cd '* ]]; then
    [[ -z "$answer" ]] || \builtin print -r -- "$answer"
    \builtin return 0
  fi
  answer="${answer#cd }"
  token="${answer%% *}" answer="${answer#* }"
  [[ "$token" == visit ]] || \builtin local __tidemark_moving=1
  if ! \builtin cd -- "${answer%.}"; then
    (__tidemark_exec "$subshell" revert "$token")
    \builtin return 1
  fi
  __tidemark_record
}

function __tidemark_complete {
  ((CURRENT == 2)) || \builtin return 1
  \builtin local -a verbs entries
  verbs=('cancel:undo the last move' 'ls:list earlier directories' 'to:jump to the best match')
  entries=(${(Oaf)"$(__tidemark_exec 1 ls 2>/dev/null)"})
  entries=(${${entries## #}/  /:})
  _describe -t commands command verbs
  _describe -V -t entries directory entries
}

function {
  \builtin emulate -L zsh
  \builtin zmodload -F zsh/datetime p:EPOCHREALTIME p:EPOCHSECONDS 2>/dev/null
  # Loading again keeps the session. A nested shell gets its own, even if it has
  # inherited these variables.
  if [[ ${__tidemark_self-} != $$.$ZSH_SUBSHELL ]]; then
    \builtin typeset -g __tidemark_self=$$.$ZSH_SUBSHELL __tidemark_id=$$-${EPOCHSECONDS-0}-$RANDOM$RANDOM __tidemark_count=0 __tidemark_last=
  fi
  \builtin typeset -g __tidemark_spool=$__tidemark_dir/$__tidemark_id.spool
  (
    \builtin umask 077
    [[ -O $__tidemark_dir ]] || $__tidemark_bin init --make-spool $__tidemark_spool
    [[ -d $__tidemark_dir ]] || \command mkdir -p -- $__tidemark_dir
    \builtin : >>|$__tidemark_spool
  ) 2>/dev/null

  # The prompt catches cd -q, which calls no hook.
  \builtin typeset -ga chpwd_functions precmd_functions
  chpwd_functions=(${chpwd_functions:#__tidemark_record} __tidemark_record)
  precmd_functions=(${precmd_functions:#__tidemark_record} __tidemark_record)
  (( ! $+functions[compdef] )) || compdef __tidemark_complete @CMD@
  __tidemark_record
}
