
# Replaces the function above, which needs the bash-completion package. Bash
# splits words at = and :, and this joins them again.
__NAME_init_completion()
{
    local word rest=${COMP_LINE:0:COMP_POINT} trimmed
    COMPREPLY=() words=()
    for word in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
        trimmed=${rest#"${rest%%[![:space:]]*}"}
        word=${trimmed:0:${#word}}
        if [[ ${#words[@]} -gt 0 && $trimmed == "$rest" ]]; then
            words[${#words[@]}-1]+=$word
        else
            words+=("$word")
        fi
        rest=${trimmed:${#word}}
    done
    cword=$((${#words[@]} - 1))
    cur=${words[cword]} prev=${words[cword-1]}
}
