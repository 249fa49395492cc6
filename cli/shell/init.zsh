# Tidemark's directory history for zsh. In ~/.zshrc, after compinit:
#   eval "$(tidemark init zsh)"

\builtin typeset -g __tidemark_bin=@BIN@
\builtin typeset -g __tidemark_dir=@DIR@
\builtin typeset -g __tidemark_exclude=@EXCLUDE@

function __tidemark_excluded {
  \builtin setopt local_options extended_glob no_bad_pattern
  \builtin local glob MATCH MBEGIN MEND dir=${1/#\/##//} home=${${HOME/#\/##//}%/}
  for glob in ${(s.:.)${TIDEMARK_EXCLUDE-$__tidemark_exclude}}; do
    glob=${${glob## #}%% #}
    [[ $glob == / ]] || glob=${glob%/}
    case $glob in
      '') \builtin continue ;;
      '~') glob=${(b)${home:-/}}/ ;;
      '~/'*) glob=${(b)home}${glob:1}/ ;;
      /* | '*'*) glob=${glob/#\/##//}/ ;;
      *) glob="*/$glob/*" ;;
    esac
    # These mean nothing special in other shells' globs.
    glob=${glob//(#m)[\(\)\|<>~\#]/[$MATCH]}
    glob=${glob//(#m)(\[\^|\^)/${${MATCH:/\^/\\^}}}
    { [[ $dir/ == ${~glob} ]] && \builtin return 0 } always { TRY_BLOCK_ERROR=0 } 2>/dev/null
  done
  \builtin return 1
}

# Succeeds while history is off. Zsh saves none until it is told to, so a missing
# setting counts only if the shell has had it before.
function __tidemark_private {
  case "${TIDEMARK_PRIVATE-}" in
    0 | off | no | false) \builtin return 1 ;;
    ?*) \builtin return 0 ;;
  esac
  if [[ -n "${HISTFILE-}" && "${SAVEHIST-0}" != 0 && "${HISTSIZE-0}" -gt 1 ]]; then
    \builtin typeset -g __tidemark_saved=1
  elif [[ -n "${__tidemark_saved-}" ]]; then
    \builtin return 0
  fi
  [[ "${HISTFILE-}" == /dev/null ]]
}

# The directory that the script was loaded in waits for the hook's first run, as the
# rest of the start-up file may turn history off or exclude it.
function __tidemark_record_start {
  \builtin local dir=$__tidemark_start
  __tidemark_start=
  [[ $dir == "$PWD" ]] || __tidemark_private || __tidemark_excluded $dir || {
    \builtin printf '\0v1 %s %s %s\0%s\0\n' $((++__tidemark_count)) "${EPOCHREALTIME-0}" "${TIDEMARK_SESSION-}" "$dir" >>|$__tidemark_spool
  } 2>/dev/null || \builtin return 0
}

# The hook: builtins only, silent, and always successful. A subshell's changes
# of directory are not this shell's.
function __tidemark_record {
  [[ "${TIDEMARK_SESSION-}:$PWD" != "${__tidemark_seen-}" && "$$.$ZSH_SUBSHELL" == "$__tidemark_self" && -z "${__tidemark_moving-}" ]] ||
    \builtin return 0
  \builtin emulate -L zsh
  __tidemark_seen=${TIDEMARK_SESSION-}:$PWD
  [[ -z $__tidemark_start ]] || __tidemark_record_start
  __tidemark_private && \builtin return 0
  [[ -n ${TIDEMARK_EXCLUDE-$__tidemark_exclude} ]] && __tidemark_excluded $PWD && \builtin return 0
  {
    \builtin printf '\0v1 %s %s %s\0%s\0\n' $((++__tidemark_count)) "${EPOCHREALTIME-0}" "${TIDEMARK_SESSION-}" "$PWD" >>|$__tidemark_spool
  } 2>/dev/null
  \builtin return 0
}

# The prompt catches cd -q, which calls no hook, and history that was set up
# after this script was loaded.
function __tidemark_prompt {
  [[ -n "${__tidemark_saved-}" || -z "${HISTFILE-}" ]] || __tidemark_private || \builtin :
  [[ "${TIDEMARK_SESSION-}:$PWD" == "${__tidemark_seen-}" ]] || __tidemark_record
}

# Replaces the subshell that calls it. The last variables say where other programs
# keep what bd can import.
function __tidemark_exec {
  \builtin export TIDEMARK_SPOOL="$__tidemark_spool" TIDEMARK_SESSION="${TIDEMARK_SESSION-}" TIDEMARK_SUBSHELL="$1" \
    TIDEMARK_EXCLUDE="${TIDEMARK_EXCLUDE-$__tidemark_exclude}" TIDEMARK_UNRECORDED="${__tidemark_off-}" PWD _Z_DATA ZSHZ_DATA _ZO_DATA_DIR
  [[ -z "${TIDEMARK_HISTORY-}" ]] || \builtin export TIDEMARK_HISTORY
  \builtin shift
  \builtin exec "$__tidemark_bin" bd "$@"
}

# Goes through the user's own cd function, if there is one, but through no alias.
# Such a function's status may be that of something else that it does.
function __tidemark_cd {
  \builtin local __tidemark_moving=1
  \cd "$1" || \builtin return 0
}

function {
  \builtin emulate -L zsh
  if ! \builtin @REPLACE@ && \builtin whence @CMD@ >/dev/null && [[ $functions[@CMD@] != *__tidemark_* ]]; then
    \builtin printf 'tidemark: @CMD@ now hides %s; give `tidemark init` another name with --cmd NAME, or add --replace if you mean it\n' \
      "${$(\builtin whence -p @CMD@):-your ${${:-"$(\builtin whence -w @CMD@)"}##* } of that name}" >&2
  fi
}

# The answer is text to show, or "cd TOKEN PATH." with a dot that protects a final
# newline. The token takes the move back if cd fails. The user's options stay in
# force here, as they govern cd and the other hooks on it, which could also
# overwrite locals with plainer names.
\builtin unalias @CMD@ 2>/dev/null || \builtin :
function @CMD@ {
  \builtin local __tidemark_answer= __tidemark_token= __tidemark_code=0 __tidemark_subshell= __tidemark_off= __tidemark_from="$PWD"
  __tidemark_record
  [[ "$$.$ZSH_SUBSHELL" == "$__tidemark_self" ]] || __tidemark_subshell=1
  if __tidemark_private; then __tidemark_off=1; fi
  __tidemark_answer="$(__tidemark_exec "$__tidemark_subshell" "$@")" || __tidemark_code=$?
  if [[ "$__tidemark_code" != 0 || "$__tidemark_answer" != 'cd '* ]]; then
    [[ -z "$__tidemark_answer" ]] || \builtin print -r -- "$__tidemark_answer"
    \builtin return "$__tidemark_code"
  fi
  __tidemark_answer="${__tidemark_answer#cd }"
  __tidemark_token="${__tidemark_answer%% *}" __tidemark_answer="${__tidemark_answer#* }"
  __tidemark_cd "${__tidemark_answer%.}"
  if [[ . -ef "${__tidemark_answer%.}" ]]; then
    [[ "$__tidemark_token" == visit ]] || __tidemark_seen="${TIDEMARK_SESSION-}:$PWD"
  elif [[ "$PWD" == "$__tidemark_from" ]]; then
    (__tidemark_exec "$__tidemark_subshell" revert "$__tidemark_token")
    \builtin return 1
  fi
  __tidemark_record
}

function __tidemark_complete {
  \builtin local -a verbs entries
  case $CURRENT:$words[2] in
    2:*)
      verbs=('cancel:undo the last move' 'forget:delete a directory from the history' 'import:take in what zoxide, z or autojump knows'
        'ls:list earlier directories' 'pick:choose among the matches' 'to:jump to the best match')
      entries=(${(Oaf)"$(__tidemark_exec 1 ls 2>/dev/null)"})
      entries=(${${entries## #}/  /:})
      _describe -t commands command verbs
      _describe -V -t entries directory entries
      ;;
    3:import) compadd autojump z zoxide ;;
    *:import) _files ;;
    *:forget) _files -/ ;;
    *:to | *:pick)
      entries=(${(f)"$(__tidemark_exec 1 complete -- "${(@Q)words[3,CURRENT-1]}" "${(Q)PREFIX}" 2>/dev/null)"})
      compadd -V directories -M 'm:{[:lower:][:upper:]}={[:upper:][:lower:]}' -a entries
      ;;
    *) \builtin return 1 ;;
  esac
}

function {
  \builtin emulate -L zsh
  \builtin zmodload -F zsh/datetime p:EPOCHREALTIME p:EPOCHSECONDS 2>/dev/null
  # Loading again keeps the session. A nested shell gets its own, even if it has
  # inherited these variables. Exec keeps the process id, and the session with it:
  # __tidemark_next hands on the name, and a range of numbers for new records.
  if [[ ${__tidemark_self-} != $$.$ZSH_SUBSHELL ]]; then
    \builtin typeset -g __tidemark_self=$$.$ZSH_SUBSHELL
    if [[ $ZSH_SUBSHELL == 0 && ${__tidemark_next-} == $$-<->-<->:<-> ]]; then
      \builtin typeset -g __tidemark_id=${__tidemark_next%:*} __tidemark_count=$((${__tidemark_next#*:} * 1000000000))
    else
      \builtin typeset -g __tidemark_id=$$-${EPOCHSECONDS-0}-$RANDOM$RANDOM __tidemark_count=0 __tidemark_seen=
    fi
    \builtin typeset -g __tidemark_start=
    [[ ${TIDEMARK_SESSION-}:$PWD == "${__tidemark_seen-}" ]] || __tidemark_start=$PWD
  fi
  \builtin typeset -gx __tidemark_next=$__tidemark_id:$((__tidemark_count / 1000000000 + 1)) __tidemark_seen=${__tidemark_seen-}
  \builtin typeset -g __tidemark_spool=$__tidemark_dir/$__tidemark_id.spool
  (
    \builtin umask 077
    [[ -O $__tidemark_dir ]] || $__tidemark_bin init --make-spool $__tidemark_spool
    [[ -d $__tidemark_dir ]] || \command mkdir -p -- $__tidemark_dir
    \builtin : >>|$__tidemark_spool
  ) 2>/dev/null

  \builtin typeset -ga chpwd_functions precmd_functions
  chpwd_functions=(${chpwd_functions:#__tidemark_record} __tidemark_record)
  precmd_functions=(${precmd_functions:#__tidemark_*} __tidemark_prompt)
  (( ! $+functions[compdef] )) || compdef __tidemark_complete @CMD@
  # This notes whether the shell saves history so far.
  __tidemark_private || \builtin :
}
