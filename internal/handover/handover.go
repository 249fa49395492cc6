// Package handover gives what root makes in another user's folder to that user, so
// that a root shell which keeps HOME leaves nothing that the user cannot open.
//
// Only an entry that this process has just made is given away, through a descriptor,
// and only to the owner of the folder that really holds it. A link that the user has
// put on the way therefore gains them nothing. The process itself stays root.
//
// No function here fails. Where root may not change owners, as on some network
// mounts and in some containers, the entry stays root's and the command goes on.
package handover
