-- ldls for Neovim 0.11 or later. Copy this file to ~/.config/nvim/lsp/, and add
-- `vim.lsp.enable('ldls')` to init.lua.

--- The requests of the runs under way.
---@type table<integer, true>
local runs = {}

---@param client vim.lsp.Client
---@param bufnr integer
---@param command string
---@param extra table further keys of the command's argument
local function run(client, bufnr, command, extra)
  local cursor = vim.lsp.util.make_position_params(0, client.offset_encoding)
  local argument = { uri = cursor.textDocument.uri, position = cursor.position }
  local params = { command = command, arguments = { vim.tbl_extend('force', argument, extra) } }
  local _, id
  _, id = client:request('workspace/executeCommand', params, function(err, summary)
    runs[id] = nil
    if err then
      vim.notify('ldls: ' .. err.message, vim.log.levels.ERROR)
    elseif summary.missingValues and #summary.missingValues > 0 then
      local blanks = table.concat(summary.missingValues, '=… ') .. '=…'
      vim.notify('ldls: give the values with :LdlsRunCheck ' .. blanks, vim.log.levels.WARN)
    end
  end, bufnr)
  if id then
    runs[id] = true
  end
end

---@param client vim.lsp.Client
---@param bufnr integer
local function on_attach(client, bufnr)
  vim.api.nvim_buf_create_user_command(bufnr, 'LdlsRunCheck', function(call)
    run(client, bufnr, 'ldls.runCheck', { launch = call.args })
  end, { nargs = '*', desc = 'Run the kernel at the cursor, with values such as block=64 n=1024' })

  vim.api.nvim_buf_create_user_command(bufnr, 'LdlsRunMain', function(call)
    run(client, bufnr, 'ldls.runMain', { args = #call.fargs > 0 and call.fargs or nil })
  end, { nargs = '*', complete = 'file', desc = 'Build the program and run it with these arguments' })

  vim.api.nvim_buf_create_user_command(bufnr, 'LdlsCancel', function()
    for id in pairs(runs) do
      client:cancel_request(id)
    end
    runs = {}
  end, { desc = 'Cancel the run checks' })

  if vim.lsp.codelens.enable then
    vim.lsp.codelens.enable(true, { bufnr = bufnr })
    return
  end
  -- Before 0.12, lenses are refreshed by hand. A verdict can change whenever the server publishes.
  vim.api.nvim_create_autocmd('DiagnosticChanged', {
    buffer = bufnr,
    group = vim.api.nvim_create_augroup('ldls.lenses.' .. bufnr, {}),
    callback = function()
      if vim.lsp.buf_is_attached(bufnr, client.id) then
        vim.lsp.codelens.refresh({ bufnr = bufnr })
      end
    end,
  })
end

---@type vim.lsp.Config
return {
  cmd = { 'ldls' },
  filetypes = { 'c', 'cpp', 'cuda', 'hip' },
  root_markers = { 'ldls.toml', 'compile_commands.json', '.git' },
  on_attach = on_attach,
}
