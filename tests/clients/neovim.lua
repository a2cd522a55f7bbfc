-- Drives Neovim as a user would, with the shipped configuration, whose folder is the first argument.
-- The second names the scenario.

local function wait_for(what, condition)
  if not vim.wait(60000, condition, 20) then
    error('timed out waiting for ' .. what .. ': ' .. vim.inspect(vim.diagnostic.get(0)))
  end
end

local function has_lens(title)
  return vim.iter(vim.lsp.codelens.get(0)):any(function(lens)
    return lens.command.title == title
  end)
end

vim.opt.runtimepath:append(arg[1])
vim.cmd('filetype on')
vim.lsp.enable('ldls')

local scenarios = {}

function scenarios.reduce()
  vim.cmd.edit('reduce.cu')

  wait_for('the race', function()
    return #vim.diagnostic.get(0) > 0
  end)
  local race = vim.diagnostic.get(0)[1]
  assert(race.code == 'data-race' and race.severity == vim.diagnostic.severity.ERROR, vim.inspect(race))
  assert(race.lnum == 10, vim.inspect(race))
  wait_for('the lenses', function()
    return has_lens('ldls: race') and has_lens('Run check')
  end)

  vim.api.nvim_win_set_cursor(0, { race.lnum + 1, race.col })
  vim.cmd.LdlsRunCheck()
  wait_for('the confirmation', function()
    return vim.diagnostic.get(0)[1].message:find('confirmed') ~= nil
  end)

  vim.lsp.buf.code_action({
    apply = true,
    filter = function(action)
      return action.isPreferred and action.title:find('__syncthreads') ~= nil
    end,
  })
  wait_for('the race to go', function()
    return #vim.diagnostic.get(0) == 0 and has_lens('ldls: race-free')
  end)
  vim.cmd.write()
end

local function marked_lines()
  local lines = vim.tbl_map(function(found)
    return found.lnum + 1
  end, vim.diagnostic.get(0))
  table.sort(lines)
  return table.concat(lines, ' ')
end

function scenarios.helper()
  vim.cmd.edit('k.cu')
  wait_for('both calls', function()
    return marked_lines() == '3 6'
  end)
  vim.api.nvim_win_set_cursor(0, { 3, 2 })
  vim.lsp.buf.code_action({
    apply = true,
    filter = function(action)
      return action.title:find('Ignore') ~= nil
    end,
  })
  wait_for('the other call alone', function()
    return marked_lines() == '7'
  end)
  assert(vim.diagnostic.get(0)[1].message:find('in `buggy`'))
  vim.cmd.write()
end

function scenarios.header()
  vim.cmd.edit('tile.cuh')
  wait_for('the verdicts', function()
    return marked_lines() == '10' and has_lens('ldls: race-free') and has_lens('ldls: race')
  end)
  vim.api.nvim_win_set_cursor(0, { 10, 2 })
  vim.cmd.LdlsRunCheck()
  wait_for('the confirmation', function()
    return has_lens('ldls: race, confirmed by a run')
  end)
end

scenarios[arg[2]]()
